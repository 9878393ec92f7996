_target_: faulty.Kernel
