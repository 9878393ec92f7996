defaults:
  - mass

_target_: mine.Strong
