"""Control, the datum that it defines, and the solution under that datum."""
