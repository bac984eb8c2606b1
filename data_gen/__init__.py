"""MPC problems, their exact solvers, their explicit regions, and samples of them."""

import conf.aliases  # noqa: F401
