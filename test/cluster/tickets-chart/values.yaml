image: ""
ledgerUrl: ""
redis:
  host: redis
  port: 6379
  password: ""
worker:
  replicas: 1
