# Polchinski's equation: exp(-F) is exp(-S), averaged over white noise whose variance is the time.
title: Wilson action
equation:
  name: functional_flow
  start: sum(grad2(phi)/2 + m2*phi^2/2 + lam*phi^4/24)
  rate: sum(d2F - dF^2)/2
  duration: 1
  parameters: {m2: 0.2, lam: 1}
