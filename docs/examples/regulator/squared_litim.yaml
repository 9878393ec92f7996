_target_: squared_litim.SquaredLitim
amplitude: 1.0
