_target_: awkward.Bell
patch_width: 0.4
line_reach: 0.6
