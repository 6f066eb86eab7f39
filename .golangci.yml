version: "2"
linters:
  default: standard
  enable:
    - copyloopvar
    - depguard
    - errorlint
    - forbidigo
    - gocritic
    - misspell
    - nolintlint
    - revive
    - unconvert
    - unparam
    - usestdlibvars
  settings:
    # Imports run down this list. Tests are exempt.
    #
    #   cmd/downpour
    #   cmd/downpour/internal
    #   sender, receiver, keyfile
    #   store
    #   internal/system, internal/protocol
    #   rate, codec
    #   internal/base
    #
    # The first two need no rule, because Go lets nothing else import them. A
    # package's path is matched by its start, or exactly if it ends in $.
    depguard:
      rules:
        sender:
          list-mode: lax
          files: ["${base-path}/sender/**", "!$test"]
          allow:
            - downpour/sender/internal/
            - downpour/store$
            - downpour/internal/system/
            - downpour/internal/protocol/
            - downpour/rate$
            - downpour/codec/
            - downpour/internal/base/
          deny:
            - pkg: downpour/
              desc: sender may import only its own internal packages and the layers below it
        receiver:
          list-mode: lax
          files: ["${base-path}/receiver/**", "!$test"]
          allow:
            - downpour/receiver/internal/
            - downpour/store$
            - downpour/internal/system/
            - downpour/internal/protocol/
            - downpour/rate$
            - downpour/codec/
            - downpour/internal/base/
          deny:
            - pkg: downpour/
              desc: receiver may import only its own internal packages and the layers below it
        keyfile:
          list-mode: lax
          files: ["${base-path}/keyfile/**", "!$test"]
          allow:
            - downpour/internal/protocol/seal$
            - downpour/internal/base/
          deny:
            - pkg: downpour/
              desc: keyfile may import only seal and internal/base
        store:
          list-mode: lax
          files: ["${base-path}/store/**", "!$test"]
          allow:
            - downpour/store/internal/
            - downpour/internal/system/
            - downpour/internal/protocol/
            - downpour/rate$
            - downpour/codec/
            - downpour/internal/base/
          deny:
            - pkg: downpour/
              desc: store may import only its own internal packages and the layers below it
        system:
          list-mode: lax
          files: ["${base-path}/internal/system/**", "!$test"]
          allow:
            - downpour/internal/system/
            - downpour/internal/protocol/index$
            - downpour/internal/protocol/seal$
            - downpour/rate$
            - downpour/codec/
            - downpour/internal/base/
          deny:
            - pkg: downpour/
              desc: internal/system may import only index and seal of the protocol, and the layers below it
        protocol:
          list-mode: lax
          files: ["${base-path}/internal/protocol/**", "!$test"]
          allow:
            - downpour/internal/protocol/
            - downpour/rate$
            - downpour/codec/
            - downpour/internal/base/
          deny:
            - pkg: downpour/
              desc: internal/protocol may import only the layers below it, and internal/system is not one of them
        protocol-without-io:
          list-mode: lax
          files: ["${base-path}/internal/protocol/**", "!$test"]
          allow:
            - net/netip
          deny:
            - {pkg: os$, desc: &no-io "the protocol does no I/O: leave that to its caller"}
            - {pkg: os/, desc: *no-io}
            - {pkg: net$, desc: *no-io}
            - {pkg: net/, desc: *no-io}
            - {pkg: syscall, desc: *no-io}
            - {pkg: io/ioutil, desc: *no-io}
            - {pkg: path/filepath, desc: *no-io}
            - {pkg: log$, desc: *no-io}
            - {pkg: log/, desc: *no-io}
            - {pkg: crypto/tls, desc: *no-io}
            - {pkg: golang.org/x/net, desc: *no-io}
            - {pkg: golang.org/x/sys, desc: *no-io}
            - {pkg: golang.org/x/term, desc: *no-io}
            - {pkg: go.etcd.io/bbolt, desc: *no-io}
            - {pkg: context, desc: &no-waiting "the protocol neither waits nor starts goroutines: leave that to its caller"}
            - {pkg: golang.org/x/sync, desc: *no-waiting}
        rate-and-codec:
          list-mode: lax
          files: ["${base-path}/rate/**", "${base-path}/codec/**", "!$test"]
          allow:
            - downpour/rate$
            - downpour/codec/
            - downpour/internal/base/
          deny:
            - pkg: downpour/
              desc: rate and codec may import only each other and internal/base
        base:
          list-mode: lax
          files: ["${base-path}/internal/base/**", "!${base-path}/internal/base/units/**", "!$test"]
          allow:
            - downpour/internal/base/
          deny:
            - pkg: downpour/
              desc: internal/base is the lowest layer
        units:
          list-mode: lax
          files: ["${base-path}/internal/base/units/**", "!$test"]
          allow:
            - downpour/internal/base/
            - downpour/rate$
          deny:
            - pkg: downpour/
              desc: internal/base/units may import only rate and internal/base
        testbed:
          list-mode: lax
          files: ["$all", "!$test", "!${base-path}/bench/**", "!${base-path}/internal/testbed/**"]
          deny:
            - pkg: downpour/internal/testbed
              desc: the testbed is for tests and bench/ alone
            - pkg: downpour/bench
              desc: the benchmarks are no part of the product
    # These hold in internal/protocol alone: see the exclusions. No linter
    # forbids a go statement, so a test in internal/testbed/layers does.
    forbidigo:
      analyze-types: true
      forbid:
        - pattern: ^time\.(Now|Since|Until|Sleep|After|AfterFunc|Tick|NewTicker|NewTimer)$
          msg: the protocol has no clock, so take the time as a parameter
        - pattern: ^sync\.WaitGroup\.Go$
          msg: the protocol starts no goroutines, so leave that to its caller
  exclusions:
    presets:
      - std-error-handling
    rules:
      - linters: [forbidigo]
        path-except: ^internal/protocol/
      - linters: [forbidigo]
        path: _test\.go$
formatters:
  enable:
    - gofmt
