"""Result tables to figures, HTML, PDF, Word and RTF. No patient rows, no fitting."""
