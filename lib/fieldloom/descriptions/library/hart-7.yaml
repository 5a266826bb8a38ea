# What HART 7 adds, such as time stamps and condensed status, rtu-edge reads without a description.
model: HART 7 device
extends: hart-6
