# What the gateways and the wireless devices share. It has no match, so no device gets it as it is.
model: HART 7 device without a loop current
extends: hart-7
methods:
  loop_test: omit
  current_trim: omit
menus:
  process: {items: [pv, sv, tv]}
  service: {items: [self_test, zero_trim]}
