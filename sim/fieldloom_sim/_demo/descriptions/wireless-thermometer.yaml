model: Imaginary Radio WT7 temperature
extends: without-loop
match: {manufacturer: 242, device_type: 0xF201}
parameters:
  pv: {label: Temperature}
  sv: {label: Housing temperature}
  tv: {label: Battery voltage}
more_status:
  0.0: {health: failure, text: A sensor wire is broken}
