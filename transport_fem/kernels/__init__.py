"""UFL expressions and their derivatives, compiled to loops over nodes. It knows no chemistry."""
