_target_: own.Plain
