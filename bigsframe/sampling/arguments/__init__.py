"""From the arguments of ``svydesign`` and ``svrepdesign`` to a scheme."""
