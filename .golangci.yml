version: "2"

run:
  tests: true
  build-tags: [allclients, engines, simulate, threenodes]

linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - depguard
    - durationcheck
    - errorlint
    - makezero
    - misspell
    - nilerr
    - nolintlint
    - unconvert
  settings:
    nolintlint:
      require-explanation: true
      require-specific: true
    # The import rules of docs/design.md. Tests may import anything.
    depguard:
      rules:
        one-amqp-client:
          files: ["$all", "!$test", "!**/lib/bus/rabbitmq/**", "!**/test/services/**"]
          deny:
            - { pkg: github.com/streadway/amqp, desc: only lib/bus/rabbitmq speaks AMQP }
        one-elasticsearch-client:
          files: ["$all", "!$test", "!**/lib/catalog/elastic/**"]
          deny:
            - { pkg: github.com/elastic/go-elasticsearch, desc: only lib/catalog/elastic speaks to Elasticsearch }
        lib-is-below-the-programs:
          files: ["**/lib/**", "!$test", "!**/lib/object/objecttest/**"]
          deny:
            - { pkg: hexad/apiServer, desc: lib does not import the programs }
            - { pkg: hexad/dataServer, desc: lib does not import the programs }
            - { pkg: hexad/cmd, desc: lib does not import the programs }
        only-mains-choose-implementations:
          files: ["**/lib/object/**", "**/lib/upkeep/**", "**/lib/cluster/**", "**/lib/erasure/**", "!$test", "!**/lib/**/*test/*.go"]
          deny:
            - { pkg: hexad/lib/bus/local, desc: use the interface in lib/bus }
            - { pkg: hexad/lib/bus/rabbitmq, desc: use the interface in lib/bus }
            - { pkg: hexad/lib/catalog/elastic, desc: use the interface in lib/catalog }
            - { pkg: hexad/lib/catalog/embedded, desc: use the interface in lib/catalog }
            - { pkg: hexad/lib/shard/disk, desc: use the interface in lib/shard }
            - { pkg: hexad/lib/shard/remote, desc: use the interface in lib/shard }
        lower-layers:
          files: ["**/lib/cluster/**", "**/lib/erasure/**", "**/lib/bus/**", "**/lib/catalog/**", "**/lib/shard/**", "!$test"]
          deny:
            - { pkg: hexad/lib/object, desc: imports point down }
            - { pkg: hexad/lib/upkeep, desc: imports point down }
        server-parts-know-no-storage:
          files:
            - "**/internal/{diagnostics,httpguard,httpproblem,httpserver,listen,observe,process,requestinfo,serverconfig,tlsconfig}/**"
            - "!$test"
          deny:
            - { pkg: hexad/lib/daemon, desc: lib/daemon forwards to these packages }
            - { pkg: hexad/apiServer, desc: the parts of a server do not import the programs }
            - { pkg: hexad/dataServer, desc: the parts of a server do not import the programs }
            - { pkg: hexad/lib/catalog, desc: the parts of a server know nothing of what it stores }
            - { pkg: hexad/lib/object, desc: the parts of a server know nothing of what it stores }
            - { pkg: hexad/lib/shard, desc: the parts of a server know nothing of what it stores }
        volumes-know-no-shards:
          files: ["**/lib/volume/**", "!$test"]
          deny:
            - { pkg: hexad/lib/shard, desc: a volume holds needles and knows nothing of shards }
  exclusions:
    rules:
      - linters: [errcheck]
        source: '^\s*defer .*\.Close\(\)'
      - linters: [errcheck]
        text: 'Error return value of .fmt\.Fprint(f|ln)?. is not checked'
      - linters: [errcheck]
        path: _test\.go
        text: 'Error return value of .*\.Close. is not checked'
      # Tests get their responses from functions that have already read and closed the body.
      - linters: [bodyclose]
        path: _test\.go

formatters:
  enable:
    - gofmt

issues:
  max-issues-per-linter: 0
  max-same-issues: 0
