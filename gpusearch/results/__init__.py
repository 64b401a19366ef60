"""Tables, standard formats and pages."""
