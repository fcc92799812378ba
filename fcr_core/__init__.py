"""What the other packages share.

The modules here are the vocabulary: `products`, `plan`, `points`, `rules`, `terms`, `site`, `times`,
`verdict` and `errors`. Power is consumption in MW, and times are UTC. The folders hold the shared machinery:
`fieldbus` for device maps, `inputs` for reading files, `storage` for the data folder, and `runtime` for
services.
"""
