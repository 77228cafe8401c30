"""Labels as data: questions, their answers, and decision trees."""
