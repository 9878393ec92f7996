# LPA's responses to random sources; kernel=cluster brings it
_target_: frgrun.samplers.Responses
n: null # 800, or 1300 if the potential is not even
offset: null # the largest constant part of most sources; from the potential
amplitude: null # the largest standard deviation of a source from site to site; from the potential
