# This file has not been run.
#
#   docker build -t caddy-pact .
#   docker run -p 80:80 -p 443:443 -v ./Caddyfile:/etc/caddy/Caddyfile:ro -v pact:/data caddy-pact

FROM golang:1.26 AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
# With .git, from which Go takes the commit.
COPY . .
RUN CGO_ENABLED=0 go build -trimpath -tags nobadger,nomysql,nopgx -ldflags '-s -w' -o /out/ ./cmd/caddy ./cmd/pact-agent \
	&& mkdir -p /state/data/caddy

FROM gcr.io/distroless/static-debian12:nonroot
COPY --from=build /out/ /usr/bin/
COPY --from=build --chown=65532:65532 /state/ /
# The volume holds the database, the secrets and the certificates. Without it, spent approvals would be good again.
ENV XDG_DATA_HOME=/data XDG_CONFIG_HOME=/data/config
VOLUME /data
USER 65532:65532
EXPOSE 80 443 443/udp
ENTRYPOINT ["caddy"]
CMD ["run", "--config", "/etc/caddy/Caddyfile"]
