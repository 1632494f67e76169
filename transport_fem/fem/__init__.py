"""A problem bound to a mesh: function space, coefficients, flow and boundary fluxes."""
