model: Example Instruments RT6 Pt100
extends: hart-6
match: {manufacturer: 240, device_type: 4}
parameters:
  pv: {label: Temperature}
  sv: {label: Housing temperature}
  tv: {label: Sensor resistance}
more_status:
  0.0: {health: failure, text: A sensor wire is broken}
  0.1: {health: maintenance, text: The sensor's terminals are corroded}
