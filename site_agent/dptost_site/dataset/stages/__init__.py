"""What happens to each row in a pass over a table: it is kept or left out, given to a patient, and read."""
