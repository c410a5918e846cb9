"""Where Nova would let a server go.

``mobility`` says which servers cannot be live-migrated at all. For the others, ``requirements``
turns what the APIs show into traits, and ``refusals`` adds what only an attempt has shown.
"""
