version: "2"

linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - depguard
    - durationcheck
    - errorlint
    - gocritic
    - misspell
    - modernize
    - nilerr
    - nolintlint
    - revive
    - unconvert
    - unparam
    - usestdlibvars
    - wastedassign
  settings:
    depguard:
      rules:
        caddy-stays-in-its-module:
          files: ["**/spool/**", "**/internal/**", "**/cmd/hookhold/**"]
          deny:
            - pkg: github.com/caddyserver/caddy
              desc: only caddymodule and cmd/caddy may import Caddy
    nolintlint:
      require-explanation: true
      require-specific: true
  exclusions:
    presets:
      - std-error-handling

formatters:
  enable:
    - gofmt
    - goimports
  settings:
    goimports:
      local-prefixes:
        - github.com/hookhold/hookhold
