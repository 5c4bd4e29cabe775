"""The matrices and contrasts that tables of people, trials or events mean."""
