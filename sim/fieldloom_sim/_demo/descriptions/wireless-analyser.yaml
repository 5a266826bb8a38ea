model: Imaginary Radio WC7 analyser
extends: without-loop
match: {manufacturer: 242, device_type: 0xF203}
parameters:
  pv: {label: Conductivity}
  sv: {label: Housing temperature}
  tv: {label: Battery voltage}
more_status:
  0.0: {health: failure, text: The cell is dry}
  0.1: {health: out_of_spec, text: The cell is polarised}
