from afscope_dashboard.launch import main

if __name__ == "__main__":
    main()
