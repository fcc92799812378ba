"""The data folder, which is all that the controller, the trading service and the status page share.

`journal` holds the controller's records. `store` opens the folder's databases and keeps their format up to
date. `files` writes a file whole or not at all.
"""
