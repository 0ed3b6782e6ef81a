"""The pipeline's stages. None of them knows which backend it runs on.

points -> sample -> filter -> ladder (or phase) -> solve -> verify
"""
