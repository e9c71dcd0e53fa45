"""Whatever the user gives, as subnetworks and control."""
