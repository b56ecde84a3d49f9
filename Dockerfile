# The binary and its notices are built outside: 'make image', or 'make build' and then 'docker build .'.
FROM scratch
COPY bin/ibfgw /usr/bin/ibfgw
COPY bin/NOTICES /usr/share/doc/ibfgw/NOTICES
# There is no USER, because Docker gives NET_ADMIN to root alone. Userspace mode runs as anyone.
EXPOSE 4254/tcp 4254/udp
HEALTHCHECK --interval=5s --timeout=5s --start-period=10s CMD ["/usr/bin/ibfgw", "health"]
ENTRYPOINT ["/usr/bin/ibfgw"]
CMD ["run"]
