model: Example Instruments MF7 magflow
extends: hart-7
match: {manufacturer: 240, device_type: 0xF001}
picture: flow-meter
parameters:
  pv: {label: Flow}
  sv: {label: Total}
  tv: {label: Velocity}
  damping: {max: 60}
  low_flow_cutoff:
    type: uint8
    scale: 0.1
    label: Low flow cut-off
    help: Below this velocity the flow reads 0.
    unit: m/s
    max: 3
    class: config
    access: rw
commands:
  read_cutoff: {number: 140, reads: true, reply: [low_flow_cutoff]}
  write_cutoff: {number: 141, request: [low_flow_cutoff]}
more_status:
  0.0: {health: failure, text: The coil circuit is open}
  0.1: {health: out_of_spec, text: The pipe is not full}
  0.2: {health: maintenance, text: The electrodes are coated}
menus:
  flow: {label: Flow, items: [pv, sv, low_flow_cutoff]}
