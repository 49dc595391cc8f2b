theory:
  toy.Expansion: {python_path: .}
likelihood:
  toy.Ruler: {python_path: .}
  decay: 'lambda mass: -mass**2 / 2'
params:
  h: {prior: {min: 0.5, max: 0.9}, ref: [0.69, 0.02], latex: h}
  mass: {prior: {min: 0, max: 6}, ref: [0.7, 0.5], latex: 'm_\nu'}
  offset: {prior: {dist: norm, loc: 0, scale: 0.5}}
  age: {latex: t_0}
  H0: {derived: 'lambda h: 100 * h', latex: H_0}
prior:
  local: 'lambda h: stats.norm.logpdf(h, 0.7, 0.05)'
