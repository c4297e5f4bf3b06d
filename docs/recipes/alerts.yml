groups:
  - name: express-spa-guard
    rules:
      - alert: TokenStolen
        expr: increase(spa_guard_events_total{type="replay"}[5m]) > 0
      - alert: StoreFailing
        expr: increase(spa_guard_events_total{type="store_fault"}[5m]) > 0
      - alert: AppQuotaRunningOut
        expr: increase(spa_guard_events_total{type=~"quota_low|quota_refused", detail=~"client|login"}[5m]) > 0
      # Anyone can send a forged token, so a few mean nothing.
      - alert: WrongSecretOrSettings
        expr: increase(spa_guard_events_total{type="token_refused", detail=~"bad_signature|wrong_.*"}[5m]) > 20
