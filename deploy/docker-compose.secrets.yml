# Gives the servers their secrets as files, so that `docker inspect` does not show them. See docs/deploy.md.
#   docker compose -f docker-compose.yml -f docker-compose.secrets.yml up -d

x-data-server: &data-server
  environment:
    CLUSTER_SECRET_FILE: /run/secrets/cluster_secret
  secrets: [cluster_secret]

x-api-server: &api-server
  environment:
    ADMIN_KEY_FILE: /run/secrets/admin_key
    CLUSTER_SECRET_FILE: /run/secrets/cluster_secret
  secrets: [admin_key, cluster_secret]

services:
  data1: *data-server
  data2: *data-server
  data3: *data-server
  data4: *data-server
  data5: *data-server
  data6: *data-server
  api1: *api-server
  api2: *api-server

secrets:
  admin_key:
    file: ./secrets/admin_key
  cluster_secret:
    file: ./secrets/cluster_secret
