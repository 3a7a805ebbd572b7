"""`jeeg inspect`: what data holds, what is wrong with it, and how a study of it might begin."""
