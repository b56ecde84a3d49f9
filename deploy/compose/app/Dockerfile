# 'scripts/image app' builds the binary, and then this.
FROM scratch
COPY bin/app /app
USER 65534:65534
ENTRYPOINT ["/app"]
