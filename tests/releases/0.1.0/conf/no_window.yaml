defaults:
  - config
  - _self_

sampler:
  window: null
