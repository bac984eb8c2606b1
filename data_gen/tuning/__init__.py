"""The MPC's weights and the observer's gains, where a spec leaves them open."""
