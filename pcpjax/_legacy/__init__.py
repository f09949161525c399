"""The source models that results of format 3 and earlier hold.

They are evaluated and simulated here, so that such results open, extend and calibrate under the
model that they were drawn from. Nothing is fitted with them.
"""
