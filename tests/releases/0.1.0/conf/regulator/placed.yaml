_target_: awkward.Placed
at: 0.5
