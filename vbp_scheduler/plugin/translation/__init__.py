"""Turn what ``sources`` has read into the ranking's arrays. Nothing here does I/O.

Start at ``view``, which combines the other modules' results for one request.
"""
