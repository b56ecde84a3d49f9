# Three sites, each an application with an ibfgw sidecar. 'make compose-up' starts them.
#
#   berlin ── paris ── madrid
#
# Each site has a network of its own, and only paris has a leg in the others.

x-confined: &confined
  cap_drop: [ALL]
  read_only: true
  security_opt: ["no-new-privileges:true"]

x-app: &app
  <<: *confined
  image: ${IBFGW_APP_IMAGE:-ibfgw-app}
  dns: 127.0.0.1 # Docker answers for the sites, and no other name is asked outside

# The sidecar joins the application's network namespace, and not the reverse. The namespace, the
# device and the application's sockets then all outlive a restart of the sidecar.
x-sidecar: &sidecar
  <<: *confined
  image: ${IBFGW_IMAGE:-ibfgw}
  cap_add: [NET_ADMIN]
  devices: [/dev/net/tun]
  tmpfs: [/run] # for the admin socket
  restart: unless-stopped
  depends_on:
    certificates: {condition: service_completed_successfully}

services:
  # Runs once. It alone sees the CA's key. Docker turns IPv6 off, so the overlay has IPv4 only.
  certificates:
    <<: *confined
    image: ${IBFGW_IMAGE:-ibfgw}
    command: init --dir /overlay --if-missing --keep-device --subnet 198.18.0.0/24 berlin paris=paris madrid
    network_mode: none
    healthcheck: {disable: true}
    volumes: ["pki:/overlay/pki", "berlin:/overlay/berlin", "paris:/overlay/paris", "madrid:/overlay/madrid"]

  berlin:
    <<: *app
    hostname: berlin
    networks: [berlin]
  berlin-gateway:
    <<: *sidecar
    network_mode: service:berlin
    volumes: ["berlin:/etc/ibfgw:ro"]

  paris:
    <<: *app
    hostname: paris
    networks: [paris, berlin, madrid]
  paris-gateway:
    <<: *sidecar
    network_mode: service:paris
    volumes: ["paris:/etc/ibfgw:ro"]

  madrid:
    <<: *app
    hostname: madrid
    networks: [madrid]
  madrid-gateway:
    <<: *sidecar
    network_mode: service:madrid
    volumes: ["madrid:/etc/ibfgw:ro"]

networks:
  berlin: {internal: true}
  paris: {internal: true}
  madrid: {internal: true}

volumes:
  pki:
  berlin:
  paris:
  madrid:
