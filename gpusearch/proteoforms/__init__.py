"""Top-down search: identifies intact proteins, and localises their modifications.

Scores and costs are natural log odds (nats). The costs were set on the histone and topdownr spectra of
`bench.topdown`.
"""
