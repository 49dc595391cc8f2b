theory:
  spectrum.Spectrum: {python_path: ., speed: 10}
likelihood:
  spectrum.Survey: {python_path: ., speed: 5000}
params:
  height: {prior: {min: 0.5, max: 4}, ref: [2, 0.2], latex: A}
  tilt: {prior: {min: -0.5, max: 1.5}, ref: [0.48, 0.08], latex: n}
  gain: {prior: {dist: norm, loc: 1, scale: 0.03}}
  dust: {prior: {min: -3, max: 3}, ref: [0, 0.3]}
  area: {latex: S}
  power: {derived: 'lambda area, gain: area * gain', latex: P}
