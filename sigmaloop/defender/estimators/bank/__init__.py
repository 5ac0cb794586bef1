"""Running on with a bad device: a filter for each set of devices that may have to be left out.

A *candidate* leaves out up to `tolerate` devices, and one candidate drives the controller. Each of
its *witnesses* leaves out up to so many more. Whichever devices lie, some witness hears none of
them. A candidate fits only while it agrees with all its witnesses, so a lie that is too slow for
any residual to show still cannot lead it far. After Chong, Wakaiki and Hespanha (2015).
"""
