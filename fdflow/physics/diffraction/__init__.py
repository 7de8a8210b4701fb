"""The loss over all the edges of a path, by the delta-Bullington method of ITU-R P.526.

`bullington` puts one edge in place of many, and `smooth_earth` adds what a rounded earth takes beyond that.
"""
