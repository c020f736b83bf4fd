"""What the default forecaster's files of format 2 need to forecast and update as they did.

It is frozen, constants and all, and imported only when such a file is read. Nothing here fits.
"""
