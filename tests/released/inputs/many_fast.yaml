theory:
  toy.Expansion: {python_path: .}
likelihood:
  toy.Foregrounds: {python_path: .}
params:
  h: {prior: {dist: norm, loc: 0.65, scale: 0.01}}
  mass: 0
  f0: {prior: [-9, 9], ref: [-0.5, 1]}
  f1: {prior: [-9, 9], ref: [-0.5, 1]}
  f2: {prior: [-9, 9], ref: [-0.5, 1]}
  f3: {prior: [-9, 9], ref: [-0.5, 1]}
  f4: {prior: [-9, 9], ref: [-0.5, 1]}
  f5: {prior: [-9, 9], ref: [-0.5, 1]}
  f6: {prior: [-9, 9], ref: [-0.5, 1]}
  f7: {prior: [-9, 9], ref: [-0.5, 1]}
  f8: {prior: [-9, 9], ref: [-0.5, 1]}
  f9: {prior: [-9, 9], ref: [-0.5, 1]}
  f10: {prior: [-9, 9], ref: [-0.5, 1]}
  f11: {prior: [-9, 9], ref: [-0.5, 1]}
  f12: {prior: [-9, 9], ref: [-0.5, 1]}
