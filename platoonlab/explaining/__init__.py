"""Why a car acted as it did, from the record of what it knew."""
