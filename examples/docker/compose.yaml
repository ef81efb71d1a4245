# Put Listo's key into secrets/listo.key, then: docker compose up -d --build

# The volume's name comes from this, and not from the directory's.
name: hookhold

services:
  # It has no depends_on, because it must stay up while the app is down.
  hookhold:
    build:
      context: ../..
      dockerfile: examples/docker/Dockerfile
    image: hookhold
    restart: unless-stopped
    ports:
      - 127.0.0.1:8480:8480
    volumes:
      # `docker compose down --volumes` deletes this, and every undelivered event.
      - spool:/data
      - ./Caddyfile:/etc/hookhold/Caddyfile:ro
      # A directory, since a mounted file does not follow when it is replaced.
      - ./secrets:/run/secrets:ro
    tmpfs:
      - /run/hookhold:uid=10001,gid=10001,mode=700
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    healthcheck:
      test: [CMD, hookhold, status]
      interval: 30s

  # Your app goes here. This one logs each request and answers 200.
  app:
    image: caddy:2
    command: [caddy, respond, --listen, ":3000", --access-log]

volumes:
  spool:
