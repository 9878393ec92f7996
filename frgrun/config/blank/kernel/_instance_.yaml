# For an object from Python that derives from none of the pieces in configs/. No preset applies.
_target_: ???
