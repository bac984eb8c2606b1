# The root of Hydra's composition. A preset lands at the top level, in the form of a user's spec.
defaults:
  - converter@_global_: null
  - target: null
  - _self_
