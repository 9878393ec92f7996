"""Fixed points: their collocation equations, the branch they lie on, and their exponents."""
