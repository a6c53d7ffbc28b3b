# cluster.yaml with mutual TLS: only a holder of a certificate signed by ca.crt can connect, and tcp:// is refused.
# The three file names are those of a Kubernetes TLS secret.
distributed:
  scheduler:
    allowed-failures: 10
    worker-ttl: 2 minutes
    # TLS does not cover Dask's HTTP servers, so they only say whether the process is alive.
    http: {routes: [distributed.http.health]}
  worker:
    memory: {target: false, spill: false, pause: false, terminate: false}
    profile: {enabled: false}
    http: {routes: [distributed.http.health]}
  comm:
    retry: {count: 3}
    timeouts: {connect: 60s, tcp: 60s}
    default-scheme: tls
    require-encryption: true
    tls:
      ca-file: /etc/midpath/tls/ca.crt
      scheduler: {cert: /etc/midpath/tls/tls.crt, key: /etc/midpath/tls/tls.key}
      worker: {cert: /etc/midpath/tls/tls.crt, key: /etc/midpath/tls/tls.key}
      client: {cert: /etc/midpath/tls/tls.crt, key: /etc/midpath/tls/tls.key}
