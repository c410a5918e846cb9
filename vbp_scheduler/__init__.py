"""Pack virtual machines on as few hosts as possible, in Nova's scheduler or with ``vbp``.

Start with ``model``: a packing problem, and a plan for it. Then follow one way in:

* ``plugin`` is the filter and the weigher that Nova loads. They order hosts by ``ranking``.
* ``cli`` is the ``vbp`` command, which drives ``solvers``, ``simulation`` and ``consolidation``.
* ``api`` is for Python programs. Apart from it, the entry points and the paths that nova.conf
  names, all modules are internal.
"""
